"""Systems that stand for many units: their sizes, Nevada charts, and each unit on its own."""
