"""A Griffe extension that takes each documented parameter's default, and any missing type, from the signature.

Left alone, Griffe gives all the names in an entry such as `batches, repeats, seed` the type and default of the first.
"""

import griffe


class ParametersFromSignature(griffe.Extension):
    def on_object(self, *, obj: griffe.Object, **_: object) -> None:
        if not (obj.docstring and isinstance(obj, griffe.Function | griffe.Class)):
            return
        signature = {parameter.name: parameter for parameter in obj.parameters}
        sections = [some for some in obj.docstring.parsed if isinstance(some, griffe.DocstringSectionParameters)]
        for entry in (entry for section in sections for entry in section.value if entry.name in signature):
            entry.default = signature[entry.name].default
            if any(entry.annotation is parameter.annotation for parameter in signature.values()):
                entry.annotation = signature[entry.name].annotation
