"""The `ssp` command. `ssp_client` is public: a router's way to the controller."""
