"""Write docs/model.schema.json from the model's schema."""

import json
from pathlib import Path

from flintpy.model.schema import Model

if __name__ == "__main__":
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema"} | Model.model_json_schema()
    path = Path(__file__).resolve().parents[1] / "docs" / "model.schema.json"
    path.write_text(json.dumps(schema, indent=1) + "\n", encoding="utf-8")
