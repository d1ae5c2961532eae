"""What the neural networks share: building blocks, image operations and data augmentation."""
