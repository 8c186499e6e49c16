"""What a column's header says: its meaning, its unit and its polarity."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

# For each meaning its headers, in lower case and with letters and digits alone. An earlier one goes before a later.
_NAMES = {
    "particle": "particle particleid particlenumber particleno partid partno partnum pid seq particles hitid "
    "hitnumber hitno shot shotnumber teilchen partikel partikelnummer particule "
    "颗粒 颗粒编号 颗粒物编号 颗粒序号 颗粒号 粒子 粒子编号",
    "time": "datetime timestamp dateandtime time unixtime posixtime epoch datenum utc zeit uhrzeit "
    "zeitstempel heure hora 时间 采样时间 采集时间 日期时间 时刻 北京时间",
    "date": "date datum fecha 日期 采样日期 采集日期",
    "zone": "timezone tz zone utcoffset 时区",
    "year": "year yyyy yr 年",
    "month": "month mon 月",
    "day": "day dd 日",
    "hour": "hour hh hr 时",
    "minute": "minute min 分",
    "second": "second sec ss 秒",
    "mz": "rawmz mz mq moverz masstocharge masscharge mass masse masa amu 质荷比 质量数 质量",
    "tof": "tof flighttime timeofflight flugzeit 飞行时间",
    "area": "area peakarea intensity fläche flaeche peakfläche intensität intensité aire "
    "峰面积 面积 强度 峰强度 信号强度",
    "height": "height peakheight höhe hoehe amplitude 峰高 高度",
    "saturated": "saturated blowscale clipped 饱和",
    "polarity": "polarity pol ionmode ionpolarity posneg 极性 离子极性 正负 正负离子 离子模式",
    "size": "size dva da dae daero diameter dp diam grösse größe groesse taille 粒径 直径",
    "source": "source",
    "run": "run",
}
# These often mean something else. They count only if nothing better does, and their values are checked.
_WEAK_NAMES = {
    "particle": "id number no nr num spectrum spectrumid scan event eventid index hit filename file 序号 编号",
    "time": "t",
    "tof": "channel bin tofbin",
    "area": "counts count signal abundance response int relativearea relarea relativeintensity 相对峰面积 相对强度",
    "size": "d",
}
# A header that has the first pattern in it and not the second, such as "aerodynamic diameter".
_PARTS = {
    "particle": (r"^(particle|颗粒|粒子).*(id|no|num|number|index|nr|name|号)$", r"type|class"),
    "tof": (r"flighttime|timeofflight|飞行时间", r"particle|颗粒"),
    "time": (r"time|zeit|时间", r"flight|飞行|transit|busy|dead|delay|retention|residence|zone|scatter|times$|life"),
    "date": (r"^date|date$|日期", r"update|candidate|validate"),
    "size": (
        r"diamet|diamèt|durchmesser|aerodynamic|size|粒径|直径",
        r"err|std|bin|min|max|log|class|range|file|peak|spot",
    ),
    "polarity": (r"polarit|极性", r"^$"),
    "mz": (r"mz|masstocharge|质荷比", r"err|ppm|delta|diff|width|\d"),
    "area": (r"area|intensit|面积|强度", r"rel|norm|相对|total|sum|总|laser|激光|scatter|surface|\d"),
    "height": (r"height|峰高", r"rel|norm|相对|scatter|\d"),
}
_RANKS = {
    name: (meaning, first_rank + place)
    for first_rank, names_of in ((0, _NAMES), (200, _WEAK_NAMES))
    for meaning, names in names_of.items()
    for place, name in enumerate(names.split())
}
_PART_RANK = 100
_SIMPLIFIED_CHINESE = str.maketrans("顆編號時間採樣質積強極離徑飛負數區飽", "颗编号时间采样质积强极离径飞负数区饱")
_BRACKETS = re.compile(r"[(\[{【]([^)\]}】]*)[)\]}】]?")
_UNITS = r"[nuμm]m|microns?|micromet(?:er|re)s?|nanomet(?:er|re)s?|微米|纳米|[nuμm]s"
_LOOSE_UNIT = re.compile(
    rf"(?:(?:[\s_/.,]+(?:in\s)?)({_UNITS}|m|s|sec|seconds|min|h|days|th|da|amu|u)|({_UNITS}))[\s._]*$"
)
_POSITIVE = r"positi(?:ve|v|f)|pos|正离子|阳离子|正谱|正"
_NEGATIVE = r"n[eé]gati(?:ve|v|f)|neg|负离子|阴离子|负谱|负"
POLARITY_WORD = re.compile(rf"({_POSITIVE})|({_NEGATIVE})")
_OF_A_PEAK = ("mz", "tof", "area", "height", "saturated")


class Header(NamedTuple):
    text: str
    meaning: str | None = None
    rank: int = 0
    unit: str = ""
    # Of a column that holds one polarity's peaks only, such as `neg area`.
    polarity: str | None = None

    @property
    def is_weak(self) -> bool:
        return self.rank > _PART_RANK


def folded(text: str) -> str:
    """In one letter case and width, and in simplified Chinese."""
    return unicodedata.normalize("NFKC", text).lower().translate(_SIMPLIFIED_CHINESE).replace("\u2212", "-")


def letters_of(text: str) -> str:
    return re.sub(r"[\W_]", "", folded(text))


@lru_cache(maxsize=4096)
def read_header(text: str) -> Header:
    lowered = folded(text[:120])
    unit = " ".join(part.strip() for part in _BRACKETS.findall(lowered))
    name = _BRACKETS.sub("", lowered).strip() or unit
    if name == "#":
        return Header(text, "particle", _RANKS["id"][1])
    if not unit and letters_of(name) not in _RANKS and (loose := _LOOSE_UNIT.search(name)):
        unit = loose[1] or loose[2]
        name = name[: loose.start()]
    meaning, rank = _meaning_of(letters_of(name))
    if meaning == "time" and unit in ("ns", "us", "μs") and letters_of(name) in ("time", "t"):
        return Header(text, "tof", _PART_RANK, unit)
    if meaning == "mz" and re.search(r"^[nuμmkpf]?g\b", unit):
        return Header(text, unit=unit)
    if meaning in (None, *_OF_A_PEAK) and (sided := _of_one_polarity(text, name, unit)):
        return sided
    return Header(text, meaning, rank, unit)


def _meaning_of(letters: str) -> tuple[str | None, int]:
    if letters in _RANKS:
        return _RANKS[letters]
    for meaning, (wanted, unwanted) in _PARTS.items():
        if re.search(wanted, letters) and not re.search(unwanted, letters):
            return meaning, _PART_RANK
    return None, 0


def _of_one_polarity(text: str, name: str, unit: str) -> Header | None:
    word = POLARITY_WORD.search(name) or POLARITY_WORD.fullmatch(unit)
    signs = [mark for mark in (unit, name.strip(" _")[-1:], name[:1]) if mark in ("+", "-")]
    if word:
        polarity = "pos" if word[1] else "neg"
    elif signs:
        polarity = "pos" if signs[0] == "+" else "neg"
    else:
        return None
    # A column that is called just `positive` holds that polarity's signal.
    rest = letters_of(POLARITY_WORD.sub("", name)).removeprefix("ions").removeprefix("ion")
    meaning, rank = _RANKS.get(rest or ("signal" if word else ""), (None, 0))
    # `Intensity (-)` has no unit; it is not of negative ions.
    if meaning not in _OF_A_PEAK or (unit == "-" and meaning != "mz"):
        return None
    return Header(text, meaning, rank, unit, polarity)


def is_unit(cell: str) -> bool:
    """Whether a cell fits a row of units under the header."""
    lowered = folded(cell).strip("()[] ")
    known = rf"{_UNITS}|m|s|th|da|amu|u|m/z|a\.?u\.?|counts?|cps|mv|[-#/1]|(utc|gmt).*|[dmy]{{2,4}}[./-].*|hh:mm.*|"
    return bool(re.fullmatch(known, lowered))


def polarity_in_name(stem: str) -> str | None:
    """Of a file or sheet such as `run_neg`."""
    words = re.split(r"[\W\d_]+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", stem)))
    matches = [POLARITY_WORD.fullmatch(word) if word.isascii() else POLARITY_WORD.search(word) for word in words]
    # One Chinese character alone is part of many other words.
    found = {"pos" if match[1] else "neg" for match in matches if match and len(match[0]) > 1}
    return found.pop() if len(found) == 1 and "正负" not in stem else None
