"""From a file as people save it to a pandas frame. `files.read_table` is the way in."""
