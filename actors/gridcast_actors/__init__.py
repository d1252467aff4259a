"""The engine on Ray. Import `cluster` and connect before any module that imports Ray itself."""
