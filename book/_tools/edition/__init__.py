"""Make the notebooks that readers get from the chapters that authors write."""


def setup(app: object) -> None:
    """Naming this package as a Sphinx extension lets the book's own extensions import it."""
