"""A Sphinx extension that makes the site's menus and the gallery of notebooks.

A page that ends with `<!-- menu -->` becomes the parent of the pages that it links to at the start
of a list item or of a table row. `<!-- gallery -->` becomes one card for each notebook. Both are
comments, so the pages stay plain Markdown in the repository.
"""

import base64
import html
import io
import json
import re
from pathlib import Path

from PIL import Image
from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx
from sphinx.errors import ExtensionError

MENU, GALLERY = "<!-- menu -->", "<!-- gallery -->"
ENTRY = re.compile(r"^[-|] \[([^]]+)\]\(([^)#]+)\.md\)", re.M)
NOTEBOOKS_FOLDER = re.compile(r"\]\((\.\./)*notebooks/?(README\.md)?\)")
CARD = """<a class="gallery-card" href="../notebooks/{name}.html">
<img src="../_static/thumbnails/{name}.png" alt=""><span>{title}</span></a>"""


def toctree(entries: list[str]) -> str:
    return "\n".join(["```{toctree}", ":hidden:", "", *entries, "```"])


def number(notebook: Path) -> int:
    return int(notebook.name.partition("-")[0])


def thumbnail(notebook: Path, cells: list[dict]) -> Image.Image:
    """The figure of the cell that is tagged `thumbnail`, or else the first figure."""
    tagged = [cell for cell in cells if "thumbnail" in cell["metadata"].get("tags", [])]
    for cell in tagged + cells:
        for output in cell.get("outputs", []):
            if png := output.get("data", {}).get("image/png"):
                image = Image.open(io.BytesIO(base64.b64decode("".join(png))))
                image.thumbnail((640, 400))
                return image
    raise ExtensionError(f"{notebook.name} has no stored figure. Run `make notebooks`.")


def gallery(app: Sphinx) -> str:
    folder = Path(app.outdir, "_static", "thumbnails")
    folder.mkdir(parents=True, exist_ok=True)
    cards, entries = [], []
    for notebook in sorted(Path(app.srcdir).glob("notebooks/*.ipynb"), key=number):
        cells = json.loads(notebook.read_text(encoding="utf-8"))["cells"]
        heading = "".join(cells[0]["source"]).splitlines()[0].lstrip("# ")
        title = f"{number(notebook)}. {heading}"
        thumbnail(notebook, cells).save(folder / f"{notebook.stem}.png")
        cards.append(CARD.format(name=notebook.stem, title=html.escape(title)))
        entries.append(f"{title} </notebooks/{notebook.stem}>")
    return "\n".join(['<div class="gallery">', *cards, "</div>", "", toctree(entries)])


def expand(app: Sphinx, page: str, source: list[str]) -> None:
    if Path(app.env.doc2path(page)).suffix != ".md":
        return
    text = source[0]
    # A site has no folders to link to, so the gallery stands for the folder of notebooks.
    text = NOTEBOOKS_FOLDER.sub("](/docs/course.md)", text)
    if GALLERY in text:
        text = text.replace(GALLERY, gallery(app))
    if MENU in text:
        entries = [f"{title.replace('`', '')} <{path}>" for title, path in ENTRY.findall(text)]
        text = text.replace(MENU, toctree(entries))
    source[0] = text


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", expand)
    app.add_lexer("csv", TextLexer)
    return {"parallel_read_safe": True}
