"""The `ssp` command. `ssp_cli.client` is public: a router's way to the controller."""
