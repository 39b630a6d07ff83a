"""The search for real cells: one list of moves, from which parts are removed and inserted again."""
