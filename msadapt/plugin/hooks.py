"""Calling the hooks of one plugin."""

import inspect
from typing import Any

import pluggy

from msadapt.errors import MsadaptError, PluginError
from msadapt.plugin import hookspecs
from msadapt.plugin.contract import Options


class Hooks:
    """A plugin's hooks, alone in their own manager so that no other plugin can answer."""

    def __init__(self, name: str, plugin: Any) -> None:
        self.name, self.plugin = name, plugin
        self._manager = pluggy.PluginManager("msadapt")
        self._manager.add_hookspecs(hookspecs)
        try:
            self._manager.register(plugin() if isinstance(plugin, type) else plugin, name)
            self._manager.check_pending()
        except pluggy.PluginValidationError as error:
            raise PluginError(f"hypothesis '{name}': {error}") from error
        for caller in self._manager.get_hookcallers(self._manager.get_plugin(name)) or ():
            self._refuse_unpassed(caller)
        statistics = "functional", "psi", "compare"
        if not any(getattr(self._manager.hook, hook).get_hookimpls() for hook in statistics):
            for hook in statistics:
                if callable(getattr(plugin, hook, None)):
                    raise self.fault(hook, "is not marked with @msadapt.hookimpl")

    def _refuse_unpassed(self, caller: pluggy.HookCaller) -> None:
        """pluggy passes nothing by keyword, so such a hook would silently run on its defaults."""
        offered = caller.spec.argnames if caller.spec else ()
        for hook in caller.get_hookimpls():
            for name, parameter in inspect.signature(hook.function).parameters.items():
                if name in offered and parameter.kind is parameter.KEYWORD_ONLY:
                    raise self.fault(
                        caller.name,
                        f"`{name}` would never be passed, as it is keyword-only; put it before `*`",
                    )

    def __reduce__(self) -> tuple[Any, ...]:
        return Hooks, (self.name, self.plugin)

    def fault(self, hook: str, message: str) -> PluginError:
        """An error that names the plugin and the hook."""
        return PluginError(f"hypothesis '{self.name}', hook `{hook}`: {message}")

    def call(self, hook: str, **arguments: Any) -> Any:
        """The hook's answer, or None."""
        try:
            return getattr(self._manager.hook, hook)(**arguments)
        except MsadaptError:
            raise
        except Exception as error:
            raise self.fault(hook, f"raised {type(error).__name__}: {error}") from error

    def options_class(self) -> type[Options]:
        """What validates the plugin's keys."""
        declared = self.call("declare_options") or Options
        if not (isinstance(declared, type) and issubclass(declared, Options)):
            raise self.fault("declare_options", "must return a subclass of msadapt.Options")
        return declared
