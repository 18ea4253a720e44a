"""What `import flintpy` offers."""
