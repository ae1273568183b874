"""Studies too long for the tests. Each rewrites its own tables in docs/."""
