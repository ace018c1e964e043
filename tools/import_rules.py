"""A contract for import-linter, which `pyproject.toml` applies to linkgasp's packages."""

from grimp import ImportGraph
from importlinter import Contract, ContractCheck, output


def entrance(importer: str, imported: str) -> str:
    """The deepest module on the way to `imported` that `importer` may name."""
    importer_parts = importer.split(".")
    imported_parts = imported.split(".")
    shared = 1  # a package's own top level is open to all
    while shared < len(imported_parts) and importer_parts[: shared + 1] == imported_parts[: shared + 1]:
        shared += 1
    return ".".join(imported_parts[: shared + 1])


class FoldersHaveOneEntrance(Contract):
    """Code outside a folder imports from the folder's `__init__`, and never from a module inside it."""

    def check(self, graph: ImportGraph, verbose: bool) -> ContractCheck:
        breaches = [
            (importer, imported)
            for importer in sorted(graph.modules)
            for imported in sorted(graph.find_modules_directly_imported_by(importer))
            if imported != entrance(importer, imported)
        ]
        return ContractCheck(kept=not breaches, metadata={"breaches": breaches})

    def render_broken_contract(self, check: ContractCheck) -> None:
        for importer, imported in check.metadata["breaches"]:
            output.print_error(f"{importer} imports {imported}. Import from {entrance(importer, imported)} instead.")
