"""Files in the repository that must follow the code."""

from bids_app import __version__
from bids_app.cli.boutiques import descriptor_text
from bids_app.cli.settings_reference import settings_page
from tests.support import CHECKOUT


def test_the_settings_page_has_not_drifted():
    page = CHECKOUT / "docs" / "settings.md"
    assert page.read_text("utf-8") == settings_page(), "run `make docs`"


def test_the_descriptor_has_not_drifted():
    assert (CHECKOUT / "boutiques.json").read_text("utf-8") == descriptor_text(), "run `make docs`"


def test_the_image_and_the_citation_have_this_version():
    assert f'image.version="{__version__}"' in (CHECKOUT / "Dockerfile").read_text("utf-8")
    assert f"\nversion: {__version__}\n" in (CHECKOUT / "CITATION.cff").read_text("utf-8")
