"""Patient data, which go one way: file, cells, form, patients, sojourns."""
