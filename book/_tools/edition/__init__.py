"""Make the notebooks that readers get from the chapters that authors write."""


def setup(app: object) -> dict[str, bool]:
    """Naming this package as a Sphinx extension lets the book's own extensions import it."""
    return {"parallel_read_safe": True}
