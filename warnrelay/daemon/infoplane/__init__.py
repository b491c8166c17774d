"""The info-plane's HTTP client and server."""
