"""Models as files of JSON and arrays, which every later release opens. docs/saving.md describes the format."""
