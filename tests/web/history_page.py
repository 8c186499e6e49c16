"""Steps on the history pages, each waiting until the page has its answers."""


def settled(page):
    page.wait_for_selector("body[aria-busy=false]")


def select(page, field, text):
    page.fill(field, text)
    page.press(field, "Enter")
    settled(page)


def click(page, target):
    page.locator(target).first.click()
    settled(page)


def shown_count(page):
    return int(page.inner_text("#count").split()[0].replace(",", ""))
