"""Makes a site of pages that are written to be read as plain Markdown in the repository.

The pages at the top of the repository and the examples join the site, links to them are redirected,
and equations become MathML, which a browser draws without any script.
"""

import posixpath
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parent.parent
TOP = {
    "README.md": "index.md",
    "CHANGELOG.md": "changelog.md",
    "CONTRIBUTING.md": "contributing.md",
}
LANGUAGES = {".py": "python", ".c": "c", ".toml": "toml", ".service": "ini"}
LINK = re.compile(r"\]\((?!https?:|#)([^)#]+)")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for name, place in TOP.items():
        files.append(File.generated(config, place, content=(ROOT / name).read_text("utf-8")))
    for path in sorted(ROOT.glob("examples/**/*")):
        if language := LANGUAGES.get(path.suffix):
            name = path.relative_to(ROOT).as_posix()
            text = f"# `{name}`\n\n```{language}\n{path.read_text('utf-8')}```\n"
            files.append(File.generated(config, f"{name}.md", content=text))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    if page.file.src_uri.startswith("examples/"):
        return markdown
    folder = "" if page.file.src_uri in TOP.values() else "docs"

    def redirected(link: re.Match[str]) -> str:
        path = posixpath.normpath(posixpath.join(folder, link[1]))
        place = path.removeprefix("docs/") if path.startswith("docs/") else f"{path}.md"
        return f"]({TOP.get(path, place)}"

    def drawn(equation: re.Match[str]) -> str:
        return f'<div class="equation">{convert(equation[1], display="block")}</div>'

    return re.sub(r"```math\n(.*?)```", drawn, LINK.sub(redirected, markdown), flags=re.DOTALL)
