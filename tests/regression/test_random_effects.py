import agecr


def test_a_model_without_random_terms_has_an_empty_table(bears):
    table = agecr.fit("age", bears).random_effects()
    assert table.empty and list(table) == ["effect", "se", "sd"]
    assert table.index.names == ["term", "level"]
