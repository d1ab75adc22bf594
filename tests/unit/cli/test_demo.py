"""The demo's verdict. The demo itself is in tests/e2e."""

from npc._cli._act import surprises

GOOD = {"lost": 0, "duplicated": 0, "reordered": 0, "corrupt": 0, "decoded": 600, "flawless": True}


def test_a_failed_demo_names_each_cause():
    assert surprises(GOOD, {"lost": 600}) == []
    assert surprises(GOOD | {"reordered": 2, "decoded": 0, "flawless": False}, {"lost": 0}) == [
        "the protected packets were not all delivered as sent (2 reordered)",
        "no packet had to be decoded",
        "the unprotected network lost nothing",
    ]
