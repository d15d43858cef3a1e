"""The demo: frames drawn from published measurements. No analysis code imports this."""
