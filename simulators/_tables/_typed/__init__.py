"""The formats whose values have types, and the conventions that say which of them are missing.

Importing this loads no library. A format's module, and what that needs, loads when such a file turns up.
"""

from ._folders import is_folder_of_parts, read_folder
from ._formats import Format, binary_format
from ._masks import cf_values, is_default_fill

__all__ = ["Format", "binary_format", "cf_values", "is_default_fill", "is_folder_of_parts", "read_folder"]
