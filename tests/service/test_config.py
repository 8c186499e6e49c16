import re
import tomllib

import msgspec
import pytest

from spmsd.config import Config, load_config, names_instrument
from spmsd_client._support.errors import UserError
from tests.support import ROOT


def saved(tmp_path, text):
    path = tmp_path / "spmsd.toml"
    path.write_text(text)
    return path


def test_the_manual_shows_the_defaults_and_every_key(tmp_path):
    manual = (ROOT / "docs/configuration.md").read_text()
    shown = re.search("```toml\n(.*?)```", manual, re.DOTALL)[1]
    assert tomllib.loads(shown)
    assert load_config(saved(tmp_path, shown)) == Config()
    assert [field for field in msgspec.structs.fields(Config) if field.encode_name not in manual] == []


def test_paths_count_from_the_file_and_flags_override_it(tmp_path):
    path = saved(tmp_path, 'State-Dir = "state"\nfollow = "data"\nlibrary = "ions.toml"\nworkers = 3')
    config = load_config(path, workers=2, method=None)
    assert (config.state_path, config.follow) == (tmp_path / "state", str(tmp_path / "data"))
    assert (config.library, config.workers) == ((str(tmp_path / "ions.toml"),), 2)


def test_a_followed_folder_replaces_the_default_input_but_no_given_one(tmp_path):
    assert load_config(follow=tmp_path).input == ()
    assert load_config(saved(tmp_path, 'input = "tcp://a:1"'), follow=tmp_path).input == ("tcp://a:1",)


def test_a_preset_is_named_even_if_it_is_the_default(tmp_path):
    assert names_instrument(saved(tmp_path, 'Instrument = "HP-SPAMS"'))
    assert not names_instrument(saved(tmp_path, '# instrument = "atofms"'))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("input = []", "at least one sender"),
        ('follow = "data"\nbackfill = ["tcp://a:1"]', "a followed folder needs none"),
        ('folow = "data"', "did you mean follow"),
        ('types = "absent.toml"', "absent.toml"),
        ('http = "9555"', "HOST:PORT"),
        ('[journal]\nmax_size_gb = 5\nfollow = "data"', "belongs above the first table"),
        ("no_particles_s = 60", r"belongs under \[alerts\]"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, cause):
    with pytest.raises(UserError, match=cause):
        load_config(saved(tmp_path, text))
