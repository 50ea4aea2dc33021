"""Numbers and tables, as solvers print them and as people save them. Nothing here knows what a study is."""
