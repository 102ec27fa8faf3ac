"""Copulas, one family a file, and the model that joins GARCH margins with one."""
