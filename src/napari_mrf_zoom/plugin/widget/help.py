"""The manual, in a window of its own. It is installed with the package, so it needs no network."""

from importlib.resources import files
from pathlib import Path

from qtpy.QtCore import Qt, QUrl
from qtpy.QtWidgets import QTextBrowser, QWidget


def show_help(owner: QWidget) -> QTextBrowser:
    """Open the widget's page. Its links lead to the others, and Alt+Left leads back."""
    pages = Path(__file__).parents[4] / "docs"  # in a clone
    if not (pages / "widget.md").is_file():
        pages = Path(str(files("napari_mrf_zoom_manifest") / "docs"))
    browser = QTextBrowser(owner)
    browser.setWindowFlag(Qt.WindowType.Window)
    browser.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    browser.setWindowTitle("MRF ZOOM help")
    browser.setStyleSheet("QTextBrowser {background: white; color: black; padding: 12px}")
    browser.setOpenExternalLinks(True)
    browser.setSource(QUrl.fromLocalFile(str(pages / "widget.md")))
    browser.resize(900, 680)
    browser.show()
    return browser
