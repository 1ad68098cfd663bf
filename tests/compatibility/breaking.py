"""The changes between two OpenAPI documents that could break a client of the older one.

A request must still accept all that it did. An answer must still have all that it had, in the same types; it may gain
fields, kinds and enumerated values, which clients are told to expect.
"""

LOWER_BOUNDS = ("minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties")
UPPER_BOUNDS = ("maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties")


def breaking_changes(old, new, listed=lambda kinds, field, was: False):
    """`listed` says whether the change of a field's default is a declared correction."""
    return list(_Comparison(old, new, listed).operations())


def _branches(document, schema):
    """A schema as its alternatives, each with the name it was referred to by."""
    name = schema.get("$ref", "").rpartition("/")[2]
    schema = document["components"]["schemas"][name] if name else schema
    if options := schema.get("anyOf") or schema.get("oneOf"):
        return [branch for option in options for branch in _branches(document, option)]
    return [(name, schema)]


def _values(schema):
    return [schema["const"]] if "const" in schema else schema.get("enum")


def _kinds(schema):
    return _values(schema.get("properties", {}).get("kind", {})) or [None]


def _covers(wide, narrow):
    return wide.get("type") in (None, narrow.get("type")) or (wide["type"], narrow.get("type")) == ("number", "integer")


class _Comparison:
    def __init__(self, old, new, listed):
        self.old, self.new, self.listed, self.known = old, new, listed, {}

    def operations(self):
        for path, methods in self.old["paths"].items():
            for method, before in methods.items():
                where, after = f"{method.upper()} {path}", self.new["paths"].get(path, {}).get(method)
                if after is None:
                    yield f"{where} is gone"
                    continue
                for key in ("operationId", "security"):
                    if before.get(key) != after.get(key):
                        yield f"{where} changed its {key}"
                yield from (where + fault for fault in self.operation(before, after))

    def operation(self, before, after):
        def parameters(operation):
            listed = {f"{one['in']}:{one['name']}": one for one in operation.get("parameters", ())}
            required = [name for name, one in listed.items() if one.get("required")]
            return {
                "type": "object",
                "properties": {name: one["schema"] for name, one in listed.items()},
                "required": required,
            }

        yield from self.schema(parameters(before), parameters(after), request=True)
        bodies = [(" body", before.get("requestBody", {}), after.get("requestBody", {}), True)]
        bodies += [
            (f" {status}", one, after["responses"].get(status), False) for status, one in before["responses"].items()
        ]
        for where, old, new, request in bodies:
            if new is None:
                yield f"{where} is gone"
                continue
            for media, content in old.get("content", {}).items():
                if media not in new.get("content", {}):
                    yield f"{where} lost {media}"
                else:
                    yield from (
                        where + fault
                        for fault in self.schema(content["schema"], new["content"][media]["schema"], request)
                    )

    def schema(self, old, new, request):
        olds, news = _branches(self.old, old), _branches(self.new, new)
        for name, before in olds:
            for kind in _kinds(before):
                matches = [
                    (other, after)
                    for other, after in news
                    if (_covers(after, before) if request else _covers(before, after))
                    and kind in (None, *_kinds(after))
                ]
                if matches:
                    yield from min((self.branch(name, before, *match, request) for match in matches), key=len)
                elif request or kind:
                    yield f" no longer has {kind or before.get('type')}"
        if not request:
            for _, after in news:
                if not any(_covers(before, after) for _, before in olds):
                    yield f" may now be {after.get('type')}"

    def branch(self, old_name, before, new_name, after, request):
        if not (old_name and new_name):
            return list(self.details(before, after, request))
        key = old_name, new_name, request
        if key not in self.known:
            self.known[key] = []  # in case it contains itself
            self.known[key] = list(self.details(before, after, request))
        return self.known[key]

    def details(self, before, after, request):
        if request:
            for bound, sign in [*((one, 1) for one in LOWER_BOUNDS), *((one, -1) for one in UPPER_BOUNDS)]:
                if bound in after and (bound not in before or sign * after[bound] > sign * before[bound]):
                    yield f" has a tighter {bound}"
            if after.get("pattern") not in (None, before.get("pattern")):
                yield " has another pattern"
            if _values(after) and not (_values(before) and all(one in _values(after) for one in _values(before))):
                yield " accepts fewer values"
        elif _values(before) and _values(after) and not all(one in _values(after) for one in _values(before)):
            yield " has lost a value"
        if before.get("format") != after.get("format"):
            yield " has another format"
        was, now = set(before.get("required", ())), set(after.get("required", ()))
        for name in sorted(now - was if request else was - now):
            yield f".{name} is now {'required' if request else 'optional'}"
        for name, field in before.get("properties", {}).items():
            if name not in after.get("properties", {}):
                yield f".{name} is gone"
            elif name != "kind" or _kinds(before) == [None]:
                changed = field.get("default") != after["properties"][name].get("default") and name not in was
                if request and changed and not self.listed(_kinds(before), name, field.get("default")):
                    yield f".{name} has another default"
                yield from (f".{name}{fault}" for fault in self.schema(field, after["properties"][name], request))
        for key in ("items", "additionalProperties"):
            if isinstance(before.get(key), dict) and isinstance(after.get(key), dict):
                yield from (f"[]{fault}" for fault in self.schema(before[key], after[key], request))
