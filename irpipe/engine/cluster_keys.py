"""TLS keys that last as long as one cluster, and that only their user can read."""

import os
import shlex
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from distributed import Security

from irpipe._common.files import expanded


class _JobScriptSecurity(Security):
    def get_tls_config_for_role(self, role: str) -> dict[str, Any]:
        # dask-jobqueue pastes the worker's paths into a shell script as they are.
        config = super().get_tls_config_for_role(role)
        if role != "worker":
            return config
        return {key: value and shlex.quote(value) for key, value in config.items()}


@contextmanager
def temporary_keys(shared_folder: str) -> Iterator[Security]:
    """New keys in a private folder, inside one that the workers' nodes can read too."""
    parent = expanded(os.path.expandvars(shared_folder)).absolute()
    made = Security.temporary().get_tls_config_for_role("worker")
    try:
        private = tempfile.TemporaryDirectory(prefix=".irpipe-keys-", dir=parent)
    except OSError as error:
        raise ValueError(
            f"the workers' keys cannot be written to {parent} ({error.strerror}). "
            "Set shared_temp_directory to a folder that every node can read."
        ) from None
    with private as folder:
        files = {part: Path(folder, f"{part}.pem") for part in ("cert", "key")}
        for part, file in files.items():
            file.touch(mode=0o600)
            file.write_text(made[part])
        roles = ("client", "scheduler", "worker")
        paths = {f"tls_{role}_{part}": str(files[part]) for role in roles for part in files}
        # The one certificate signs itself, so it is its own authority.
        yield _JobScriptSecurity(require_encryption=True, tls_ca_file=str(files["cert"]), **paths)
