"""Shows the options that all plots share in each one's entry in the reference, as ``help`` does."""

import inspect

import griffe


class SharedOptions(griffe.Extension):
    def on_function_instance(self, *, func, **_):
        if not any(str(each.annotation).startswith("Unpack[") for each in func.parameters):
            return
        imported = griffe.dynamic_import(func.path)
        func.docstring.value = inspect.getdoc(imported)
        del func.parameters[-1]
        for name, each in inspect.signature(imported).parameters.items():
            if name not in func.parameters:
                annotation = inspect.formatannotation(each.annotation)
                kind = griffe.ParameterKind.keyword_only
                func.parameters.add(griffe.Parameter(name, annotation=annotation, kind=kind, default="None"))
