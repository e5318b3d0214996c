"""What functions and cells both need of matplotlib."""

from __future__ import annotations

import os
import sys

from ._import_hooks import on_import

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# Each Noto font has the glyphs of all three languages, in the shapes that one of them prefers.
_NOTO_REGIONS = {"zh_CN": "SC", "zh_SG": "SC", "zh_TW": "TC", "zh_HK": "HK", "ko_KR": "KR"}
_CJK_FAMILIES = ("Noto Sans CJK JP", "Source Han Sans", "WenQuanYi Zen Hei", "WenQuanYi Micro Hei", "IPAGothic")


def close_figures() -> None:
    if close := getattr(sys.modules.get("matplotlib.pyplot"), "close", None):
        close("all")


def use_fallback_fonts() -> None:
    on_import("matplotlib.font_manager", _add_fallback)


def _add_fallback(module: Any) -> None:
    """Glyphs that the chosen fonts lack come from a CJK font. `rcParams` would not do, since every theme resets it."""
    find = getattr(module.FontManager, "_find_fonts_by_props", None)  # matplotlib 3.6 and later
    installed = {font.name for font in module.fontManager.ttflist}
    preferred = f"Noto Sans CJK {_NOTO_REGIONS.get(os.environ.get('LANG', '')[:5], 'JP')}"
    family = next((name for name in (preferred, *_CJK_FAMILIES) if name in installed), None)
    if not (find and family):
        return

    def find_with_fallback(manager: Any, properties: Any, fontext: str = "ttf", *args: Any, **options: Any) -> Any:
        paths = find(manager, properties, fontext, *args, **options)
        if fontext != "ttf":
            return paths
        fallback = module.FontProperties(family=[family], weight=_weight(module, properties))
        path = manager.findfont(fallback)
        return paths if path in paths else [*paths, path]

    module.FontManager._find_fonts_by_props = find_with_fallback


def _weight(module: Any, properties: Any) -> str:
    """One of the two weights that such fonts come in, since matplotlib logs a warning for any other."""
    weight = properties.get_weight() if isinstance(properties, module.FontProperties) else 400
    return "bold" if module.weight_dict.get(weight, weight) >= 600 else "normal"
