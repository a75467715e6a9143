"""MATPOWER cases, from ``.m`` and ``.mat`` files."""
