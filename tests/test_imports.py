"""`lint-imports` keeps the folders in layers. This keeps the files out of circles."""

from graphlib import TopologicalSorter

import grimp


def test_no_files_import_each_other_in_a_circle():
    """Imports inside functions count. A CycleError lists the files."""
    graph = grimp.build_graph("popdsl", exclude_type_checking_imports=True, cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    order = list(TopologicalSorter(imports).static_order())
    assert order.index("popdsl.core.sweeps") < order.index("popdsl.cli.fit")
