"""What several of linkgasp's packages need, and none may import from another. It is private, and imports none of them.

Import from its modules and folders. This file imports nothing, so that NumPy is loaded only by those that need it.
"""
