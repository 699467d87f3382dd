"""What is in a repository: its marketplaces, plugins and skills."""

from runner.catalog.catalog import Catalog, CatalogEntry, Skipped
from runner.catalog.scan import EVAL_FOLDERS, Folder

__all__ = ["EVAL_FOLDERS", "Catalog", "CatalogEntry", "Folder", "Skipped"]
