"""Join printed sheets into one PDF, with bookmarks, page labels and links between them."""

from urllib.parse import unquote

from pypdf import PdfReader, PdfWriter
from pypdf.generic import ArrayObject, Fit, FloatObject, NameObject, NullObject

from printing.sheets import ORIGIN, Sheet, target

Place = tuple[int, float]  # a page of the book, from zero, and a height on it


def bind(printed: list[tuple[Sheet, PdfReader]], front_matter: int) -> PdfWriter:
    """``front_matter`` counts the pages that come before the one numbered 1."""
    book, places = PdfWriter(), {}
    for sheet, pdf in printed:
        start = len(book.pages)
        places[sheet.name, ""] = (start, float(pdf.pages[0].mediabox.top))
        for anchor, place in pdf.named_destinations.items():
            page = start + pdf.get_destination_page_number(place)
            places[sheet.name, unquote(anchor.lstrip("/"))] = (page, float(place.top))
        for page in pdf.pages:
            book.add_page(page)
    _resolve_links(book, places)
    _add_bookmarks(book, [sheet for sheet, _ in printed], places)
    book.set_page_label(0, front_matter - 1, style="/r")
    book.set_page_label(front_matter, len(book.pages) - 1, style="/D", start=1)
    book.add_metadata({"/Title": printed[0][0].title})
    book.page_mode = "/UseOutlines"
    return book


def _resolve_links(book: PdfWriter, places: dict[tuple[str, str], Place]) -> None:
    for page in book.pages:
        for link in (annotation.get_object() for annotation in page.annotations or []):
            address = link.get("/A", {}).get("/URI", "")
            if address.startswith(ORIGIN):
                number, top = places[target(address)]
                view = [NameObject("/XYZ"), NullObject(), FloatObject(top), NullObject()]
                del link["/A"]
                link[NameObject("/Dest")] = ArrayObject(
                    [book.pages[number].indirect_reference, *view]
                )


def _add_bookmarks(
    book: PdfWriter, sheets: list[Sheet], places: dict[tuple[str, str], Place]
) -> None:
    def add(title: str, sheet: Sheet, anchor: str = "", parent: object = None) -> object:
        number, top = places[sheet.name, anchor]
        return book.add_outline_item(title, number, parent, fit=Fit.xyz(top=top), is_open=False)

    parts = {"": None}
    for sheet in sheets[1:]:  # the title page needs none
        if sheet.part not in parts:
            parts[sheet.part] = add(sheet.part, sheet)
        bookmark = add(sheet.title, sheet, parent=parts[sheet.part])
        for anchor, title in sheet.sections.items():
            add(title, sheet, anchor, bookmark)
