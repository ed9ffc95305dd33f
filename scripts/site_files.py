"""A MkDocs hook that lays the site out like the repository, so that the same relative links work in both."""

from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
OUTSIDE_DOCS = ("README.md", "CONTRIBUTING.md", "LICENSE", "datasets/README.md")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    theme = [file for file in files if file.src_dir != config.docs_dir]
    docs = [f"docs/{file.src_uri}" for file in files if file.src_dir == config.docs_dir]
    return Files(
        [
            *theme,
            *(File(path, str(ROOT), config.site_dir, config.use_directory_urls) for path in (*OUTSIDE_DOCS, *docs)),
        ]
    )
