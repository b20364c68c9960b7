"""What the product has to say about the data, as codes and values. One table turns them into sentences."""

from opanalysis.notices.notice import Notice
from opanalysis.notices.wording_table import WORDINGS

__all__ = ["WORDINGS", "Notice"]
