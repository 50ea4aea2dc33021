"""Models that are programs: decks, commands, chains of them, and Dakota's drivers."""
