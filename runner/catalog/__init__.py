"""Finds and loads a repository's skills, plugins and marketplaces. Start with catalog.py."""

from runner.catalog.catalog import Catalog, CatalogEntry, Skipped
from runner.catalog.scan import EVAL_FOLDERS, Folder

__all__ = ["EVAL_FOLDERS", "Catalog", "CatalogEntry", "Folder", "Skipped"]
