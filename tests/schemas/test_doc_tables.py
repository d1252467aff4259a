import pytest

from tests.schemas.doc_tables import PAGES, renewed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_table_that_is_made_from_the_code_is_current(page):
    text = page.read_text()
    assert "<!-- table: " in text and renewed(text) == text, "run make contracts"
