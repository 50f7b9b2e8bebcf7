"""What was asked: an immutable, validated case, its expressions and the presets."""
