"""The conformance tests: what `daf check` asks of each kind of plugin."""
