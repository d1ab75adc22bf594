"""`python -m npc`."""

from npc._cli import main

main()
