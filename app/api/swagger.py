"""The OpenAPI document, and Swagger UI. Its links are relative, so it works under any prefix without being told."""

from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.openapi.docs import get_swagger_ui_html

from app.api.gate import STATIC_PATH, SWAGGER_DOCUMENT_PATH
from app.api.proxy import public
from app.api.service import answer

routes = APIRouter()


def _older(node: Any) -> Any:
    if isinstance(node, list):
        return list(map(_older, node))
    if not isinstance(node, dict):
        return node
    node = {key: value if key in ("example", "examples") else _older(value) for key, value in node.items()}
    if {"type": "null"} in node.get("anyOf", ()):
        others = [option for option in node.pop("anyOf") if option != {"type": "null"}]
        node = (others[0] if len(others) == 1 else {"anyOf": others}) | node | {"nullable": True}
    if "const" in node:
        node["enum"] = [node.pop("const")]
    for exclusive, bound in (("exclusiveMinimum", "minimum"), ("exclusiveMaximum", "maximum")):
        if exclusive in node and node[exclusive] is not True:
            node |= {bound: node[exclusive], exclusive: True}
    return node


@routes.api_route("/openapi.json", methods=["GET", "HEAD"], include_in_schema=False)
def document(request: Request) -> Response:
    return answer(request.app.openapi() | ({"servers": [{"url": root}]} if (root := public("")) else {}))


@routes.get(SWAGGER_DOCUMENT_PATH, include_in_schema=False)
def older_document(request: Request) -> Response:
    """In version 3.0, which Swagger UI loads several times faster than 3.1."""
    return answer(_older(request.app.openapi()) | {"openapi": "3.0.3", "servers": [{"url": public("") or ".."}]})


@routes.get("/docs", include_in_schema=False)
async def page() -> Response:
    files = STATIC_PATH.lstrip("/")
    return get_swagger_ui_html(
        openapi_url=SWAGGER_DOCUMENT_PATH.lstrip("/"),
        title="curvestress - Swagger UI",
        swagger_js_url=f"{files}/swagger-ui-bundle.js",
        swagger_css_url=f"{files}/swagger-ui.css",
        swagger_favicon_url=f"{files}/favicon.png",
        swagger_ui_parameters={"defaultModelsExpandDepth": 0, "validatorUrl": None, "displayRequestDuration": True},
    )
