"""Users' files, however an editor or a spreadsheet saved them. Nothing here knows what a study is."""
