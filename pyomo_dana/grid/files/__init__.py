"""Files as people save them. They are only ever parsed: nothing in them is run or imported."""
