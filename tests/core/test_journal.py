"""What the journal of advisories takes, and how much of it is kept."""

import pytest

from tests.kit import new, refresh, retire
from warnrelay.core.registry.journal import MAX_MEANINGS, Journal


def test_only_key_changes_go_into_the_journal():
    with pytest.raises(ValueError, match="only NEW, REVOKE and RETIRE"):
        Journal([refresh(2)])


def test_a_second_copy_is_no_news():
    journal = Journal()
    assert [journal.add(new(2, 8)) for _ in range(2)] == [True, False]


def test_the_meanings_of_one_version_are_bounded():
    journal = Journal(retire(2, key_id) for key_id in range(MAX_MEANINGS + 1))
    assert len(journal.at(2)) == MAX_MEANINGS
