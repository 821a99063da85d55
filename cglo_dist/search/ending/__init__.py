"""The end of a search: the contest, the fresh estimate and the answer."""
