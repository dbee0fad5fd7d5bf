"""The compile decorators and every vector helper. Private."""
