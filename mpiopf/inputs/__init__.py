"""Users' files: text decoding, tables, schemas, plug-ins, and what is bundled."""
