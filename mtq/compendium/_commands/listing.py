"""`mtq list`: the notebooks, with their sections and parameters."""

import textwrap

from mtq.compendium._execution import source
from mtq.compendium._files import places
from mtq.compendium._files.prose import written


def command(notebooks: list[str]) -> None:
    """Print each notebook's section and parameters; in full if notebooks are named."""
    for notebook in source.notebooks(places.find_root(), notebooks):
        section, declared = notebook.declaration()
        values = {name: kind.default for name, kind in declared.items()} | notebook.settings()
        where = f" (Section {section})" if section else ""
        print(f"{notebook.name}{where}: {notebook.title()}")
        settings = [f"{name}={written(values[name])}" for name in declared]
        if notebooks:
            for setting, kind in zip(settings, declared.values(), strict=True):
                about = "; ".join(filter(None, [kind.meaning.rstrip("."), kind.allowed()]))
                print(f"    {setting}\n        {about}")
        elif settings:
            line = "  ".join(setting.replace(", ", ",") for setting in settings)
            print(textwrap.indent(textwrap.fill(line, 76, break_long_words=False), "    "))
    if not notebooks:
        print("\n'mtq list NOTEBOOK' explains the parameters; 'mtq run NOTEBOOK' sets them.")
