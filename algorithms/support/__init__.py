"""What the algorithms share. Each part imports only those that docs/development.md lists first."""
