"""The user's figure, made fit for a page that is handed to others: small, inert, and with nothing hidden in it."""

import base64
import io
import re
import warnings
from pathlib import Path
from xml.etree import ElementTree

from reliability_dask.records.errors import InputError
from reliability_dask.tables.text import read_bytes

MOST_BYTES, MOST_PIXELS = 32 * 2**20, 64_000_000  # of the file
MOST_EMBEDDED = 2 * 2**20  # bytes
LONGEST_SIDE = 2000  # pixels, which is 280 to the inch across a printed page
FORMATS = ("PNG", "JPEG", "GIF", "WEBP", "BMP", "TIFF")

_SVG, _HTML = "{http://www.w3.org/2000/svg}", "{http://www.w3.org/1999/xhtml}"
_LINK, _SPACE = "{http://www.w3.org/1999/xlink}href", "{http://www.w3.org/XML/1998/namespace}space"
_LABELS = {_HTML + tag for tag in ("div", "span", "p", "br", "b", "i", "u", "sub", "sup", "font")}  # of diagram editors
_UNDRAWN = re.compile(r"script|handler|metadata|set|animate\w*", re.IGNORECASE)
_INSIDE = re.compile(r"#|data:image/(png|jpe?g|gif|webp)[;,]")
_REMEDY = "Save it as PNG, JPEG or SVG."


def embedded_figure(path: Path) -> str:
    """As a data URI. Raises InputError."""
    content = read_bytes(path, MOST_BYTES)
    media, image = _drawing(path, content) if path.suffix.lower() == ".svg" else _picture(path, content)
    return f"data:image/{media};base64,{base64.b64encode(image).decode()}"


def _picture(path: Path, content: bytes) -> tuple[str, bytes]:
    """Its pixels alone: a photograph also holds where it was taken, and by whom."""
    from PIL import Image, ImageOps

    try:
        with warnings.catch_warnings(action="ignore"), Image.open(io.BytesIO(content), formats=FORMATS) as given:
            if given.width * given.height > MOST_PIXELS:
                raise Image.DecompressionBombError
            is_photograph = given.format in ("JPEG", "MPO")
            upright = ImageOps.exif_transpose(given)
            if upright.mode.startswith("I;16"):  # which a conversion would clip to white
                upright = upright.point(lambda grey: grey / 256)
            upright = upright.convert("RGBA")
    except Image.DecompressionBombError:
        raise InputError(f"{path} has more than {MOST_PIXELS // 10**6} million pixels. Scale it down.") from None
    except (OSError, ValueError, SyntaxError, EOFError):
        raise InputError(f"{path} is damaged, or is no image that a page can show. {_REMEDY}") from None
    upright.thumbnail((LONGEST_SIDE, LONGEST_SIDE))
    (flat := Image.new("RGB", upright.size, "white")).paste(upright, mask=upright)
    ways = [("png", 0)] * (not is_photograph) + [("jpeg", 85), ("jpeg", 40)]
    for form, quality in ways:
        flat.save(image := io.BytesIO(), form, quality=quality)
        if image.tell() <= MOST_EMBEDDED:
            break
    return form, image.getvalue()


def _drawing(path: Path, content: bytes) -> tuple[str, bytes]:
    """A browser runs no script in an <img>, but a reader may open the image by itself."""
    try:
        root = ElementTree.fromstring(content)
        if root.tag != f"{_SVG}svg":
            raise ValueError(f'it does not start with <svg xmlns="{_SVG[1:-1]}">')
        _keep_what_is_drawn(root)
        image = ElementTree.tostring(root, "utf-8")
    except (ElementTree.ParseError, ValueError, LookupError, RecursionError) as error:
        raise InputError(f"{path} is not valid SVG: {error}. {_REMEDY}") from None
    if len(image) > MOST_EMBEDDED:
        raise InputError(f"{path} is larger than the limit of {MOST_EMBEDDED // 2**20} MB for SVG. Save it as PNG.")
    return "svg+xml", image


def _keep_what_is_drawn(element: ElementTree.Element) -> None:
    """An editor's own attributes go too, since they name the author's folders, or hold the diagram's source."""
    element.attrib = {
        name: value
        for name, value in element.attrib.items()
        if (
            _INSIDE.match(value) if name in ("href", _LINK) else name == _SPACE or not re.match(r"\{|on|content$", name)
        )
    }
    element[:] = [
        child
        for child in element
        if child.tag in _LABELS or (child.tag.startswith(_SVG) and not _UNDRAWN.fullmatch(child.tag.removeprefix(_SVG)))
    ]
    for child in element:
        _keep_what_is_drawn(child)
